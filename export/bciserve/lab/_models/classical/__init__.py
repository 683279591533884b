"""Models on fixed features of a window, with a linear or Gaussian classifier. They fit quickly."""

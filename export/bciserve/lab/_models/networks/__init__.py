"""Models that learn by gradient descent, a lab's own module among them."""

"""Sessions on disk: `brainvision` is the format, `recorder` writes it, `shelf` keeps track."""

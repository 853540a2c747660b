"""The pictures in reports. Each function draws on the figure that it is given."""

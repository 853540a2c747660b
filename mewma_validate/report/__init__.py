"""What every report is made of: blocks, their rendering, axes, and saving. It knows no feature."""

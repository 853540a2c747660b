"""The best smoothing constant for a change, and the page that shows the charts around it."""

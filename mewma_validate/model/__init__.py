"""What can be asked and answered: charts and rules, changes, data sources, quantities, estimates and verdicts."""

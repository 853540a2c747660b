"""The front door to the methods: run lengths as an estimate or a tidy table."""

"""All pictures. Those of `mewma_validate.plot` draw on one axes, and reports arrange them in figures."""

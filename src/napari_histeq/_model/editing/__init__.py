"""Which layers a panel works on, their settings, and the results that came of them."""

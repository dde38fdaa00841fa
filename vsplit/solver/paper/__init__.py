"""The methods of Farràs, Ribes-González and Ricci (arXiv:1801.05974): `greedy`, `groebner` and their `bounds`."""

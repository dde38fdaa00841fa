"""What the data really gives away under a plan: the parts of `vsplit audit`, in the order in which they run.

subject.py      the rows and the plan to audit, and what each location knows
database.py     DuckDB, kept from the disk and the network
digests.py      each cell as 64 bits
groups.py       how many rows share their values, counted on all rows
sample.py       a seeded sample, for all that is searched for
measures.py     group sizes for each forbidden set, location and pair of locations
guessing.py     how well some columns predict another
inference.py    the search for such columns at each location
copies.py       clear columns that repeat an encrypted one
findings.py     which of all that is to be fixed
fixes.py        the changes to the config that do it, checked by the solver
wording.py      sentences that the terminal and the page share
page.py         the page, from report.html
"""

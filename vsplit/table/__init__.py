"""The tables of a dataset: how they are planned, read and changed.

table.py          the table's contents, and the folders of its batches
columns.py        matches a source's columns to the table's, and binds the policy to them
planning.py       from the policies and the exposure to one checked plan, which plans.py describes
fitting.py        relaxes a config until it has a plan on its own locations
requests.py       what a plan may do with each table: move it, add to it, or leave it alone
pseudonyms.py     which location gets which pseudonyms
references.py     reads the keys at the ends of a reference, and counts orphans
surroundings.py   what a plan must respect besides: other tables, and overlap over time
nested_fields.py  the policy for the fields of nested columns
evolving.py       renames columns, adds them and widens their types, with no file rewritten
reading.py        the table's rows, as a stream in source order and in today's schema
changing.py       replaces batches in one commit. Every verb that changes rows goes through it
running.py        one table's part in a run
loading.py        reads a source's rows into a new batch, and checks their keys
replacing.py      guards against a full run by mistake
appending.py      batch IDs, and what may be added
merging.py        compares a source's rows with the table's, by primary key
storing.py        commits that batch, to the locations or as a waiting change
holding.py        describes changes as waiting, and carries them through a rewriting of batches
differences.py    reads the rows that differ from the published ones, as digests
conditions.py     measures the waiting changes against `hold_back`, in the views that views.py chooses
units.py          notices a `spread` column whose unit of time is unknown
windows.py        tells when a removal would narrow an earlier publication's window
related.py        lets a table wait for the tables that references connect it to
lagging.py        finds related rows that come earlier or later than the rows which they belong to
stalling.py       notices a wait that gets no closer to its end
publishing.py     sends waiting changes to the locations, and partial.py one group of them alone
widening.py       notes at each publication which columns can take any wider type
compacting.py     rewrites the published rows under today's policy
arrival.py        finds the columns that the time of a change gives away
collusion.py      counts the rows of each change that two locations could match
selection.py      which rows to erase, with given_values.py to type the values and near_matches.py to fold text
erasing.py        finds every stored version of those rows
cascading.py      follows references from them to other tables
report.py         plans and batches, in the terms of `vsplit.results`
"""

"""What `verify` checks. It trusts the stored bytes, and neither the plan nor the code that made it.

survey.py     what really lies at a location
files.py      whether those files are the table, whole and in order
rules.py      whether their columns meet the policy
compare.py    whether the table equals its source
"""

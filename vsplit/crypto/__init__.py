"""All of vsplit's cryptography. Every primitive is from `cryptography`; docs/format.md specifies their use.

user_key.py   a user's key, which wraps the table key (HPKE)
kms.py        the same, with a key that never leaves AWS KMS
table_key.py  the table key, the keys derived from it (HKDF), and the manifest's encryption (AES-GCM)
links.py      record numbers to links and back (AES)
batch_names.py  random batch names that a table can recognise as its own (HMAC)
"""

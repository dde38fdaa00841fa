"""All of vsplit's cryptography. Every primitive is from `cryptography`; docs/format.md specifies their use.

user_key.py     wraps the table key with a user key (HPKE)
kms.py          wraps it with a key that never leaves AWS KMS
table_key.py    the table key, the keys derived from it (HKDF), and the manifest's encryption (AES-GCM)
links.py        turns record numbers into links and back (AES)
pseudonyms.py   makes the pseudonyms of many keys at once (AES-CMAC)
batch_names.py  makes random batch names that a table can recognise as its own (HMAC)
"""

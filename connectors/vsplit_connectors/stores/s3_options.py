"""The options of S3 and KMS, beyond the fields of `StoreOptions`. Reading them does not import boto3."""

from vsplit_connectors.stores.options import Declaration

S3 = Declaration()
KMS = Declaration()

"""Says why a request to S3, KMS or STS failed. A server's own message is never shown, as it can quote credentials."""

from boto3.exceptions import Boto3Error
from botocore.exceptions import BotoCoreError, ClientError, SSLError
from botocore.parsers import ResponseParserError
from urllib3.exceptions import HTTPError

# botocore lets urllib3's errors through while it streams a body.
FAILURES = (ClientError, BotoCoreError, Boto3Error, ResponseParserError, HTTPError)
DENIED = ("AccessDenied", "AccessDeniedException", "403")
NOT_S3 = "The reply is not in the service's format. Check `endpoint_url`, and any proxy."

_CLOCK = "Check the clock of this machine, which differs too much from the server's."
_FIXES = {
    code: fix
    for fix, codes in {
        "Create the bucket, or correct its name, region or endpoint_url.": "NoSuchBucket",
        "Correct the bucket's name.": "InvalidBucketName",
        "Check the profile and its permissions. The bucket may need `sse` or `requester_pays`.": "AccessDenied 403",
        "Check the proxy, then try again.": "ProxyConnectionError",
        "Check the credentials.": "InvalidAccessKeyId SignatureDoesNotMatch InvalidToken InvalidClientTokenId "
        "InvalidSignatureException UnrecognizedClientException PartialCredentialsError CredentialRetrievalError",
        "Renew the credentials.": "ExpiredToken ExpiredTokenException TokenRefreshRequired TokenRetrievalError "
        "UnauthorizedSSOTokenError SSOTokenLoadError",
        "Name a profile, or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.": "NoCredentialsError",
        "Set `region` to the bucket's.": "PermanentRedirect AuthorizationHeaderMalformed "
        "IllegalLocationConstraintException",
        "It is archived. Restore it, and keep lifecycle rules from archiving it again.": "InvalidObjectState",
        "Free some space, or raise the quota.": "QuotaExceeded XMinioStorageFull XMinioAdminBucketQuotaExceeded",
        "It changed while it was read. Try again.": "PreconditionFailed InvalidRange",
        "The request did not get through. Try again.": "RequestTimeout BadDigest IncompleteBody OperationAborted "
        "ConditionalRequestConflict NoSuchUpload",
        _CLOCK: "RequestTimeTooSkewed RequestExpired RequestInTheFuture",
        NOT_S3: "404 405 ResponseParserError",
    }.items()
    for code in codes.split()
}


def error_code(error: Exception) -> str:
    if isinstance(error, ClientError):
        return str(error.response.get("Error", {}).get("Code") or status_of(error))
    return type(error).__name__


def status_of(error: ClientError) -> int:
    return int(error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0))


def is_untrusted(error: Exception | None) -> bool:
    return isinstance(error, SSLError) and "CERTIFICATE_VERIFY_FAILED" in str(error)


def cause_and_fix(error: Exception) -> str:
    """The fix says to try again only if the failure may pass."""
    code = error_code(error)
    if is_untrusted(error):
        return "the server's certificate is not trusted. Check `endpoint_url`, or give a private CA as `ca_bundle`."
    if isinstance(error, ClientError) and any(map(str(error).__contains__, ("Signature expired", "not yet current"))):
        return f"{code}. {_CLOCK}"  # KMS and STS have no code of their own for this.
    if code in _FIXES:
        return f"{code}. {_FIXES[code]}"
    if not isinstance(error, ClientError):
        return f"{code}. Check the network and `endpoint_url`, then try again."
    if (status_of(error) >= 429 and status_of(error) != 501) or "Throttl" in code:
        return f"{code}. The server is busy or has a fault. Try again later, and check `endpoint_url` if it lasts."
    if code.startswith("KMS."):
        return f"{code}. Check the KMS key that the bucket encrypts with, and its policy."
    return f"{code}. The server refuses the request. Look that code up in its documentation."

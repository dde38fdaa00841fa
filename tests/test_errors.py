import pytest

import vsplit


def test_an_argument_that_a_verb_lacks_is_bad_usage(project):
    with pytest.raises(vsplit.UsageError, match=r"run\(\): .* argument 'merge'\. Its arguments are: config, .*write"):
        vsplit.run(project, merge=True)

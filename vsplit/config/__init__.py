"""The config: read from YAML, checked as a whole, and bound to a table's real columns."""

from vsplit.config.load import ConfigLike, load_config
from vsplit.config.model import Config, KeySpec
from vsplit.config.policy import Policy, bind

__all__ = ["Config", "ConfigLike", "KeySpec", "Policy", "bind", "load_config"]

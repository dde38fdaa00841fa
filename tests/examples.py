"""The code blocks of a Markdown page."""

import re


def code_blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```$", page.read_text())

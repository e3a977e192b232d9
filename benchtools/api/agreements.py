"""Questions before RF, asked once for all the parts of a lot."""

import re
from collections.abc import Callable


class Agreements:
    def __init__(self, ask: Callable[[str], bool]) -> None:
        self._ask = ask
        self._agreed: set[str] = set()

    def confirm(self, question: str) -> bool:
        """The figures in a question differ a little from part to part. Another question is asked anew."""
        topic = re.sub(r"[\d.]+|input|output", "", question)
        if topic in self._agreed or self._ask(question):
            self._agreed.add(topic)
        return topic in self._agreed

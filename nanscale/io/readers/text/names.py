"""From the cells of a header to distinct names that a user can type."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from nanscale.errors import listed
from nanscale.io.readers.text.cells import Sheet

_LONGEST_NAME = 1000
_ODD_SPACE = re.compile(r"\s*[^\S ]\s*")


def name_columns(cells: Sequence[str], sheet: Sheet) -> None:
    """Blank cells become x0, x1, … by position, and repeats a.1, a.2, …"""
    # No line breaks, odd spaces or loose accents.
    written = [
        unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", cell[:_LONGEST_NAME])) for cell in cells
    ]
    taken, names = set(written), []
    n_uses: Counter[str] = Counter()
    for at, cell in enumerate(written):
        name = stem = cell or f"x{at}"
        if n_uses[stem] or (not cell and stem in taken):
            while name in taken:
                name = f"{stem}.{max(n_uses[stem], 1)}"
                n_uses[stem] += 1
        n_uses[stem] = max(n_uses[stem], 1)
        taken.add(name)
        names.append(name)
    pairs = list(zip(names, written, strict=True))
    sheet.names = names
    sheet.unnamed = [name for name, cell in pairs if sheet.has_header and not cell]
    if renamed := [name for name, cell in pairs if cell and name != cell]:
        sheet.notices.append(
            f"Names occur twice in {sheet.title}. The later columns are called {listed(renamed)}."
        )

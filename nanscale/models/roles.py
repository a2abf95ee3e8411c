"""How the search is to treat a column. Roles shape a fit, and are not stored with the model."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ColumnRole:
    """The role of one column of the prepared rows."""

    # Whether it holds free measurements, as a rating or a category does not. Only those get a
    # power transform of their own.
    is_measured: bool = False
    # Whether it says nothing of any groups, and is used only because the user named it.
    is_uninformative: bool = False
    # Numbers with the same text here get one scale and one transform, so that their units compare.
    shared_scale: str | None = None
    # The factor on its squared differences, wherever distances are measured.
    importance: float = 1.0
    # No component has a smaller standard deviation in it, in the column's own units.
    min_spread: float = 0.0

    @property
    def has_own_transform(self) -> bool:
        """Whether the column may be transformed by itself."""
        return self.is_measured and self.shared_scale is None

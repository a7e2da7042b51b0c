"""What the two adapters share."""

from rackcast.adapters import Adapter
from rackcast.base import check_fields


class DeclaredAdapter(Adapter):
    """An adapter whose settings are dataclass fields. They are checked against their annotations."""

    def __post_init__(self) -> None:
        check_fields(self)
        super().__init__()

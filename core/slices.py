"""Which members of a group, in which replicas, one object serves."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class GroupSlice:
    group: str
    indices: range  # within the group
    replicas: range
    detail_from_day: int  # the first day whose every period is recorded
    detailed_members: int | None = field(default=None, kw_only=True)  # only so many of the group, if not all

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.indices), len(self.replicas)

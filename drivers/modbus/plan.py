"""Merges channels into as few reads as the device allows."""

from dataclasses import dataclass
from itertools import accumulate

from drivers.modbus.settings import BIT_TABLES, ModbusChannel, ModbusSettings, Table

MOST_BITS = 2000


@dataclass(frozen=True)
class Block:
    """Named channels of one table, in address order, that one request reads."""

    members: tuple[tuple[str, ModbusChannel], ...]

    @property
    def table(self) -> Table:
        return self.members[0][1].table

    @property
    def span(self) -> range:
        return range(self.members[0][1].span.start, max(channel.span.stop for _, channel in self.members))

    def split(self) -> list["Block"]:
        """Two blocks, parted at the widest gap or else in the middle; none if all share the same registers."""
        spans = [channel.span for _, channel in self.members]
        reach = list(accumulate((span.stop for span in spans), max))
        cuts = [index for index in range(1, len(spans)) if spans[index] != spans[index - 1]]
        if not cuts:
            return []
        cut = max(cuts, key=lambda index: (spans[index].start - reach[index - 1], -abs(2 * index - len(spans))))
        return [Block(self.members[:cut]), Block(self.members[cut:])]


def plan_reads(settings: ModbusSettings) -> list[Block]:
    blocks: list[Block] = []
    for member in sorted(settings.channels.items(), key=lambda m: (m[1].table, m[1].span.start, m[1].span.stop)):
        channel = member[1]
        if blocks and blocks[-1].table == channel.table:
            merged = Block((*blocks[-1].members, member))
            most = MOST_BITS if channel.table in BIT_TABLES else settings.max_registers
            if channel.span.start - blocks[-1].span.stop <= settings.max_gap and len(merged.span) <= most:
                blocks[-1] = merged
                continue
        blocks.append(Block((member,)))
    return blocks

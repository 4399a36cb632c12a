"""The microgrid: any mix of generation, storage and load that is scheduled as one."""

from feedermarket.agents.member import Member


class Microgrid(Member):
    """A microgrid has any mix of generation, batteries and load. Its margins narrow its batteries' range of charge.

    They bind in the periods being auctioned, and are not offered in real time either.
    """

    kind = "microgrid"

"""How much two blocklists overlap, from their sketches alone."""

from ipaddress import IPv4Network

from f0beam.sketches import IPV4, Minimum, Range, compare

OURS = ["10.0.0.0/12", "10.64.0.0/14", "172.16.0.0/17"]
THEIRS = ["10.12.0.0/14", "10.16.0.0/13", "172.16.64.0/18"]


def sketch_of(blocks: list[str]) -> Minimum:
    sketch = Minimum(epsilon=0.02, universe=IPV4)
    sketch.update(Range(block[0], block[-1]) for block in map(IPv4Network, blocks))
    return sketch


if __name__ == "__main__":
    ours, theirs = sketch_of(OURS), sketch_of(THEIRS)
    for part, estimate in compare(ours, theirs)._asdict().items():
        print(part, estimate)
    print("some blocked addresses:", *(ours | theirs).sample(3))

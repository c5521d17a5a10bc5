"""How much `--follow` gives each job, and when it starts the next."""

import collections

_FIRST_BYTES, _LEAST_BYTES, _MOST_BYTES = 64 << 20, 1 << 20, 512 << 20
_SHARE = 0.75  # of the time between two refreshes, that a round aims to take
_CROWDED_SHARE = 0.6  # the same, if the store may be written beside it
_SPARE = 0.5  # the share of the longest showing that a round keeps free, since showings vary
_MOST_FIXED = 0.8  # the share of a round that may go on what does not depend on its size
_NEAR = 0.8  # a round that takes this share of its aim has reached it
_CATCHING_UP = 2.5  # a round that cannot keep to the refresh takes so many times that fixed time
_EMBEDDED_OVERHEAD, _OTHER_OVERHEAD = 0.3, 10.0  # the most seconds of a job that are the runner's


class Pace:
    """Learns how many `bytes` a round can count and show within `refresh` seconds, on the
    `embedded` runner or another."""

    def __init__(self, refresh: float, embedded: bool) -> None:
        self._refresh = refresh
        self.bytes = _FIRST_BYTES
        self._overhead = _EMBEDDED_OVERHEAD if embedded else _OTHER_OVERHEAD
        self._latest = 0.0  # the seconds of the latest round
        self._showings = collections.deque[float](maxlen=3)
        self._rates = collections.deque[float](maxlen=4)  # bytes a second, of whole rounds
        self._growing = True  # until a round has reached its aim

    def counted(self, size: int, seconds: float, showing: float, crowded: bool = False) -> None:
        """A job took `seconds`, and its answers then took those of `showing`. It is `crowded` if
        another thread writes the store now and then. Once the rounds have grown, the slowest of the
        latest rates counts, so that lucky rounds make no late one."""
        self._latest = seconds + showing
        self._overhead = min(self._overhead, seconds)
        self._showings.append(showing)
        least_showing = min(self._showings)
        aim = self._aim(self._overhead + least_showing, crowded)
        if size >= self.bytes / 2 or seconds + least_showing > aim:
            self._growing = self._growing and self._latest < _NEAR * aim
            if self._growing:
                self._rates.clear()
            self._rates.append(size / self._latest)
            wanted = min(min(self._rates) * aim, 8 * self.bytes)
            self.bytes = int(min(max(wanted, _LEAST_BYTES), _MOST_BYTES))

    def _aim(self, fixed: float, crowded: bool) -> float:
        """The seconds of a round. One that has no time left for its rows would never catch up."""
        if fixed > _MOST_FIXED * _SHARE * self._refresh:
            return _CATCHING_UP * fixed
        seconds = _SHARE * self._refresh - _SPARE * max(self._showings)
        if crowded:
            seconds = min(seconds, _CROWDED_SHARE * self._refresh)
        return max(seconds, fixed / _MOST_FIXED)

    @property
    def pause(self) -> float:
        """After a refresh, the seconds until the next job must start."""
        return max(_SHARE * self._refresh - 1.25 * self._latest, (1 - _SHARE) * self._refresh)

"""How large our forms of the paper's attackers are, and where they depart from the published ones."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Size:
    steps: int
    batch: int
    hidden: tuple[int, ...]
    rate: float
    departures: str

    @property
    def training(self) -> str:
        layers = "-".join(map(str, self.hidden))
        return f"{self.steps:,} steps of {self.batch} rows, layers {layers}, rate {self.rate:g}"

    def steps_at(self, effort: float) -> int:
        return max(2, round(self.steps * effort))


SIZES = {
    "tabddpm": Size(
        5500, 640, (256, 256, 256), 4e-3,
        "100 diffusion steps, and the predicted row is clipped to the data's range. "
        "Labels are learned by cross entropy on their clean values, not by the variational bound. "
        "Published: 30,000 steps of 4,096 rows, six layers of up to 512, 1,000 diffusion steps.",
    ),
    "tabdiff": Size(
        5000, 640, (256, 256, 256), 6e-3,
        "The denoiser is the perceptron alone: in the same time, one with transformers learned far less. "
        "Labels other than the class are diffused as numbers. "
        "Published: 8,000 epochs, layers of up to 2,048, and a transformer on each side.",
    ),
    "ctabgan": Size(
        2800, 256, (256, 256), 1e-3,
        "Dense networks in place of convolutions, averaged generator weights, column kinds chosen by rule. "
        "Tuned by the TabDDPM authors for House-16H: 10,000 steps of 1,024 rows.",
    ),
    "tvae": Size(
        6000, 500, (256, 256), 1.5e-3,
        "The `ctgan` package, with 16 latent numbers, mixtures fitted on 3,000 rows, and logarithms of "
        "long-tailed columns. "
        "Tuned by the TabDDPM authors: 30,000 steps of 4,096 rows.",
    ),
}  # fmt: skip

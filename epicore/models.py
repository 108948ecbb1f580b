"""The models of the five papers, each at one of its paper's parameter sets."""

from epicore.files.load import MODELS, load

#: Zhang and Li (2023), system (4): infected x and recovered y, scaled. Figure 2a.
zhang2023 = load(MODELS / "zhang2023.toml")

#: Hu, Bi, Ma and Ruan (2011), system (4). Figure 8.
hu2011 = load(MODELS / "hu2011.toml")

#: Pérez et al. (2019), system (6). Figure 6.
perez2019 = load(MODELS / "perez2019.toml")

#: Yuan, Teng and Li (2019), system (2.1): susceptible x and infected y, scaled. Figure 8, first set.
yuan2019 = load(MODELS / "yuan2019.toml")

#: Pan, Huang and Wang (2022), system (2.2): infected x and recovered y, scaled. Figure 5e.
pan2022 = load(MODELS / "pan2022.toml")

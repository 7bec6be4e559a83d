# Tian et al. 2024. Prices, weights and limits are keys of case.yaml.
name: lineplan
shortcut: true  # false seats a whole batch as one wide program, as on a GPU

# Zhou et al. 2019. Supplements, dwells, fares and crowding are keys of case.yaml.
name: booking
gap: 1.0e-6  # Eq. 18, of the equilibrium behind every reported figure
search_gap: 0.01  # of those within a search
shortcut: true  # false finds each of those afresh, to a gap of 0.0001
loading: auto  # the search's form of the equilibrium: cpu, gpu, or auto for the device's own

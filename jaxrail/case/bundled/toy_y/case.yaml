# Zhang et al. 2025, Archives of Transport 75(3), doi:10.61089/aot2025.ym9m9956.
# Tables by experiments/make_routing_cases.py.
format: 1
name: "Four-station Y of Zhang et al."
notes: "Demand is reconstructed, and calibrated to the paper's train loads and waiting. The cost rate is fitted to its costs; the waiting threshold and the limit on routings are assumed."
start: "08:00"  # assumed
end: "08:50"
capacity: 50
min_headway_s: 120
max_headway_s: 480
routing:
  max_routings: 3  # assumed: gives the paper's 7 combinations
  step_s: 60
  min_headway_s: 300
  cost_per_train_min: 20  # fitted to Table 4
  walk_s: 240
  threshold_s: 240  # assumed: that of the example in section 5.3.2
  transfer_weight: 1
  transfer_penalty_s: 300
  unserved_penalty_s: 3000
  cost_weight: 1
  wait_weight: 1

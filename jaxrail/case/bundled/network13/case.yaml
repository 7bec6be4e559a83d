# Zhang et al. 2025, Archives of Transport 75(3), doi:10.61089/aot2025.ym9m9956.
# Tables by experiments/make_routing_cases.py.
format: 1
name: "13-station network of Zhang et al."
notes: "Demand is reconstructed, timed to suit the routings of the paper's plan, and its total calibrated to that plan's waiting. The baseline's through trains come too late for much of it, so the gain over them says little. Running times are assumed, and calibrated to that plan's cost."
start: "08:00"  # assumed
end: "09:00"
capacity: 900
min_headway_s: 120
max_headway_s: 600
routing:
  max_routings: 3
  step_s: 120
  min_headway_s: 120
  cost_per_train_min: 40
  walk_s: 300
  threshold_s: 120
  transfer_weight: 1
  transfer_penalty_s: 180
  unserved_penalty_s: 2400
  cost_weight: 1
  wait_weight: 1

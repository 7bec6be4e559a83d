# Zhang et al. 2025, Archives of Transport 75(3), doi:10.61089/aot2025.ym9m9956.
# Tables by experiments/make_routing_cases.py.
format: 1
name: "Guangzhou Metro Line 3, northbound"
notes: "Demand is reconstructed, timed to suit the paper's plans, and calibrated to their waiting. Running and dwell times are calibrated to those plans' costs and headways, distances are approximate, and the plan in service is assumed."
start: "08:00"
end: "09:00"
capacity: 1350
min_headway_s: 120
max_headway_s: 480  # Table 10, though two schemes of Table 12 use 540
routing:
  max_routings: 3
  step_s: 60
  min_headway_s: 120
  cost_per_train_min: 60
  walk_s: 120
  threshold_s: 120
  transfer_weight: 1
  transfer_penalty_s: 0
  unserved_penalty_s: 1800
  cost_weight: 0.5
  wait_weight: 1
  in_service: ["4", "8"]  # assumed: the paper does not give the current plan
  in_service_headways_s: [180, 240]  # assumed

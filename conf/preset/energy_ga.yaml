# @package solver
parent_share: 0.06

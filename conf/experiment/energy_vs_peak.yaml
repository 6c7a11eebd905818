# @package _global_
# The front of absorbed energy against peak force.
defaults:
  - override /budget: medium

objective:
  - {name: ea, goal: max}
  - {name: peak_force, goal: min}

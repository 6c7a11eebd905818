"""What may be tried next: budget, levels, confirmation, region and stopping."""

MOVED = {"budget:Ledger": "optimization.policy.budget:BudgetAccount"}

"""The explicit crush solver: mesh, element, material, contact, time loop, metrics and decks."""

MOVED = {
    "neighbours:ContactList": "crush.neighbours:NeighbourList",
    "solver:Ledger": "crush.solver:EnergyBalance",
}

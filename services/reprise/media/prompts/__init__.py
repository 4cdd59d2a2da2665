"""The recordings of what the network says. `reprise_contracts.prompts` has the words."""

"""Independence Metropolis for groups, Box-Cox, constants, scatter terms and constraints.

Given σ, τ, λ, c and γ, a model of exact values is linear and normal, so θ and the group effects integrate out and only
those few parameters need a proposal. A bound is replaced by a normal stand-in for that purpose, and each proposal's
weight then corrects for the stand-ins by quadrature.
"""

"""Any circuit of branches and ideal diodes: three wires, LC filters, losses and loads in parallel.

`netlist` draws the circuit, and `mesh` derives a mode's equations, outputs and switching conditions from it.
"""

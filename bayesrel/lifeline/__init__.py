"""Water networks under earthquakes, after Akiyoshi et al.

    ground motion → site response → liquefaction → repair rate → outage → cost

`model` and `fit` learn the repair rates from records. `system` lays the `network` on its `ground` and `hazard`.
`simulation` finds who loses water, by connectivity or by `hydraulics`, and `investment` chooses and prices the works.
"""

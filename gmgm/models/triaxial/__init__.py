"""The `triaxial` preset: three components, shaped in time by a GAN and held to a spectrum that a regression draws.

In the order of the data: `amplitudes` draws the `traits`; `generator` turns them into envelopes and levels for
`synthesis`, and corrects the spectrum by its `responses`; `discriminator` judges the result, in the loop of `gan`.
"""

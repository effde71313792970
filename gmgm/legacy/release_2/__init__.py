"""The triaxial preset of release 2: envelopes at fixed times, and a regression whose strong tail is lognormal."""

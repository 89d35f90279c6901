"""The default for what deforms, seen by one camera: depths and a learned prior, by EM."""

PARTS = {
    "problem": {"pinhole": "pinhole:Pinhole"},
    "regularizer": {"learned": "learned:Learned"},
    "solver": {"em": "em:EM"},
}

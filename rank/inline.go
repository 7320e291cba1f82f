package rank

// The fast paths rely on the engine's small methods being inlined. A generic function is
// compiled in the program's package, which gets the bodies of those methods only if this
// package has inlined them too. These instances see to that.
var _, _, _, _, _ = Send[int], RecvInto[int], (*Phase[int]).Send, (*Sender[int]).Send, Handle[int]

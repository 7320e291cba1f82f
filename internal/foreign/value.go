package foreign

// A value is state that the program keeps in its own memory, and hands over when it is to be sent or
// saved. Checkpoints record the type's name.
type value struct {
	// fetch is set for the program's own, and data for a copy.
	fetch func() ([]byte, error)
	data  []byte
}

func (v value) MarshalBinary() ([]byte, error) {
	if v.fetch != nil {
		return v.fetch()
	}
	return v.data, nil
}

// UnmarshalBinary gets bytes of its own from the codec. Its data is never nil.
func (v *value) UnmarshalBinary(data []byte) error {
	if *v = (value{data: data}); data == nil {
		v.data = []byte{}
	}
	return nil
}

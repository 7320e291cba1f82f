package proc

func leaveFileTable() bool { return false }

func onFirstThread() bool { return false }

const closeOnReceipt = 0

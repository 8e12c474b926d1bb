package httpcache

// maxSliceSize bounds SliceSize. A client waits for a whole slice.
const maxSliceSize = 64 << 20

package sim

// horizon is how many ticks ahead the queue has pages for. A longer delay goes round again.
const horizon = 1024

// An event is a message, or a node's own timer.
type event interface {
	// reach hands the event to a node, and reports whether it learnt anything.
	reach(n *node) bool
}

// An envelope is shared by all the recipients of an event.
type envelope struct {
	event
	from *node // nil for what no crash can lose
	life int   // of the sender, when it sent this
	sent int
}

type delivery struct {
	*envelope
	to    int32
	later int32 // ticks still to wait when it comes up
}

// queue is a calendar of deliveries, with a page for each tick up to the horizon.
type queue struct {
	now     int
	waiting int
	pages   [horizon][]delivery
	spare   [][]delivery
	due     []delivery
	starts  []int
}

// reset empties the queue, and keeps its memory for the next run.
func (q *queue) reset() {
	for i := 0; q.waiting > 0; i++ {
		q.recycle(&q.pages[(q.now+i)%horizon])
	}
	q.now = 0
}

func (q *queue) recycle(page *[]delivery) {
	if *page != nil {
		q.waiting -= len(*page)
		clear(*page)
		q.spare, *page = append(q.spare, (*page)[:0]), nil
	}
}

func (q *queue) push(delay int, d delivery) {
	d.later = int32(max(delay-(horizon-1), 0))
	page := &q.pages[(q.now+min(max(delay, 1), horizon-1))%horizon]
	if last := len(q.spare) - 1; *page == nil && last >= 0 {
		*page, q.spare = q.spare[last], q.spare[:last]
	}
	*page = append(*page, d)
	q.waiting++
}

// next moves to the next tick with deliveries, of which there must be one, and
// returns them grouped by recipient. Nodes cannot affect each other within a tick,
// and a node that takes all its messages at once stays in the processor's cache.
func (q *queue) next(nodes int) []delivery {
	for q.now++; q.pages[q.now%horizon] == nil; {
		q.now++
	}
	page := &q.pages[q.now%horizon]
	defer q.recycle(page)
	q.due = append(q.due[:0], *page...)
	if len(q.due) == 1 {
		return q.due
	}
	q.starts = append(q.starts[:0], make([]int, nodes+1)...)
	for _, d := range *page {
		q.starts[d.to+1]++
	}
	for i := range nodes {
		q.starts[i+1] += q.starts[i]
	}
	for _, d := range *page {
		q.due[q.starts[d.to]] = d
		q.starts[d.to]++
	}
	return q.due
}

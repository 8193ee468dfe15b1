package rpc

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/gorilla/websocket"

	"github.com/coincide-bft/coincide/node"
)

const (
	pingEvery = 25 * time.Second
	// silentTime is how long a client may send nothing, not even the answer to a ping.
	silentTime = time.Minute
	writeTime  = 10 * time.Second // to take a message, plus its size at writeRate
	writeRate  = 256 << 10        // bytes a second
)

// A socket is a WebSocket. CometBFT's own server of them knows nothing of who has connected, and
// queues answers of any size. This one gives each message to the handler of POST, and queues nothing.
type socket struct {
	conn  *websocket.Conn
	guard node.HTTPGuard
	end   context.CancelFunc
	turn  chan struct{} // to write

	mu            sync.Mutex
	subscriptions []*subscription
}

func (s *server) serveSocket(w http.ResponseWriter, r *http.Request, guard node.HTTPGuard) {
	release, err := guard.Stream(r.Context())
	if err != nil {
		refuse(w, http.StatusTooManyRequests, err.Error())
		return
	}
	defer release()
	upgrader := websocket.Upgrader{
		HandshakeTimeout: writeTime,
		CheckOrigin:      func(*http.Request) bool { return true }, // the node's guards have
		Error:            func(w http.ResponseWriter, _ *http.Request, status int, why error) { refuse(w, status, why.Error()) },
	}
	conn, err := upgrader.Upgrade(w, r, nil)
	if err != nil {
		return
	}
	ctx, end := context.WithCancel(r.Context())
	k := &socket{conn: conn, guard: guard, end: end, turn: make(chan struct{}, 1)}
	var tasks sync.WaitGroup
	defer tasks.Wait()
	defer end()
	_, last := s.blocks.Held()
	tasks.Go(func() { k.keepAlive(ctx) })
	tasks.Go(func() { s.publish(ctx, k, last) })
	post := (&http.Request{Method: http.MethodPost, URL: &url.URL{Path: "/"}, Host: r.Host}).WithContext(ctx)
	heard := func(string) error { return conn.SetReadDeadline(time.Now().Add(silentTime)) }
	conn.SetPongHandler(heard)
	conn.SetReadLimit(bodyBytes)
	for heard("") == nil {
		if s.answerMessage(k, post) != nil {
			return
		}
	}
}

func (s *server) answerMessage(k *socket, post *http.Request) error {
	q := &request{HTTPGuard: k.guard, socket: k}
	defer q.end()
	message, err := k.receive(post.Context(), q)
	if len(message) > 0 {
		s.answer(messageWriter{k}, post, message, q)
	}
	return err
}

// receive reads a message, and takes room for a large one as it comes.
func (k *socket) receive(ctx context.Context, q *request) ([]byte, error) {
	_, r, err := k.conn.NextReader()
	var message bytes.Buffer
	for err == nil {
		if _, err = io.CopyN(&message, r, smallReply); errors.Is(err, io.EOF) {
			return message.Bytes(), nil
		} else if err == nil {
			if err = q.hold(ctx, smallReply); err != nil {
				refuse(messageWriter{k}, http.StatusTooManyRequests, err.Error())
			}
		}
	}
	return nil, err
}

// keepAlive closes the connection when ctx ends, and with that ends every read and write.
func (k *socket) keepAlive(ctx context.Context) {
	defer k.conn.Close()
	for pings := time.Tick(pingEvery); ; {
		select {
		case <-ctx.Done():
			return
		case <-pings:
			_ = k.conn.WriteControl(websocket.PingMessage, nil, time.Now().Add(time.Second)) // silence ends the socket
		}
	}
}

// send ends the socket of a client that reads too slowly.
func (k *socket) send(message []byte) error {
	k.turn <- struct{}{}
	defer func() { <-k.turn }()
	_ = k.conn.SetWriteDeadline(time.Now().Add(writeTime + time.Duration(len(message))*time.Second/writeRate)) // it is only noted
	err := k.conn.WriteMessage(websocket.TextMessage, message)
	if err != nil {
		k.end()
	}
	return err
}

// messageWriter sends an answer, which CometBFT's handler writes in one piece, as a message.
type messageWriter struct{ socket *socket }

func (messageWriter) Header() http.Header { return http.Header{} }
func (messageWriter) WriteHeader(int)     {}

func (w messageWriter) Write(answer []byte) (int, error) { return len(answer), w.socket.send(answer) }

package appconn

import (
	"context"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/credentials/insecure"
)

func TestAConnectionThatIsNotYetReportedReadyHasNotEnded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const refusedAfter = time.Second
		conn, err := grpc.NewClient("passthrough:///abci", grpc.WithTransportCredentials(insecure.NewCredentials()),
			grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
				time.Sleep(refusedAfter)
				return nil, net.ErrClosed
			}))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		began := time.Now()
		conn.Connect()
		if synctest.Wait(); conn.GetState() != connectivity.Connecting {
			t.Fatalf("it is %v", conn.GetState())
		}
		if awaitEnd(t.Context(), conn); time.Since(began) != refusedAfter {
			t.Errorf("it ended after %v, want %v", time.Since(began), refusedAfter)
		}
	})
}

package traffic

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
)

func echoBody(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		http.Error(w, err.Error(), http.StatusUnprocessableEntity)
		return
	}
	put(w, string(body))
}

// pipe is a request body that the test writes as it goes.
func pipe(t *testing.T) (*io.PipeReader, *io.PipeWriter) {
	reader, writer := io.Pipe()
	t.Cleanup(func() { _ = reader.Close() })
	return reader, writer
}

func TestLargeUploadIsNotBuffered(t *testing.T) {
	inEveryFraming(t, func(t *testing.T, via route, framed framing) {
		const opening = 64 << 10
		body, begun := noise()[:8*objectLimit], newEvent()
		s := sharedSite(t, via, func(w http.ResponseWriter, r *http.Request) {
			first, _ := readText(io.LimitReader(r.Body, opening/2))
			begun.fire()
			rest, err := readText(r.Body)
			put(w, fmt.Sprint(r.ContentLength, first+rest == body, err))
		})
		reader, writer := pipe(t)
		go func() {
			put(writer, body[:opening])
			select {
			case <-begun.happened:
				put(writer, body[opening:])
			case <-t.Context().Done():
			}
			_ = writer.Close()
		}()
		request := s.request("PUT", "/file", reader)
		if request.ContentLength = -1; framed == withLength {
			request.ContentLength = int64(len(body))
		}
		s.send(request).want(200, fmt.Sprint(request.ContentLength, true, nil))
	})
}

func TestOriginAnswersWhileTheUploadGoesOn(t *testing.T) {
	onEveryRoute(t, func(t *testing.T, via route) {
		s := sharedSite(t, via, func(w http.ResponseWriter, r *http.Request) {
			_ = http.NewResponseController(w).EnableFullDuplex()
			for word := make([]byte, 4); ; push(w, strings.ToUpper(string(word))) {
				if _, err := io.ReadFull(r.Body, word); err != nil {
					put(w, err.Error())
					return
				}
			}
		})
		reader, writer := pipe(t)
		go put(writer, "ping")
		talk := s.send(s.request("POST", "/talk", reader)).wantNext("PING")
		for _, word := range []string{"pong", "more", "last"} {
			put(writer, word)
			talk.wantNext(strings.ToUpper(word))
		}
		must(t, writer.Close())
		talk.want(200, "EOF")
	})
}

func TestBrokenUploadDoesNotLookCompleteToTheOrigin(t *testing.T) {
	onEveryRoute(t, func(t *testing.T, via route) {
		begun, ended := newEvent(), newEvent()
		var ending error
		s := sharedSite(t, via, func(_ http.ResponseWriter, r *http.Request) {
			begun.fire()
			_, ending = io.ReadAll(r.Body)
			ended.fire()
		})
		conn := s.dial().write(s.head("PUT", "/file", "Transfer-Encoding: chunked") + "4\r\nhalf\r\n")
		begun.await(t, "the upload")
		must(t, conn.Close())
		ended.await(t, "the end of the upload")
		if ending == nil {
			t.Error("the origin took half an upload for the whole")
		}
	})
}

func TestUploadsKeepTheConnection(t *testing.T) {
	t.Parallel()
	s := sharedSite(t, plain, echoBody)
	conn := s.dial()
	for _, method := range []string{"POST", "PUT", "PATCH", "DELETE", "GET", "QUERY", "PROPFIND"} {
		conn.write(s.head(method, "/", fmt.Sprint("Content-Length: ", len(method)))+method).reply().want(200, method)
	}
	conn.write(s.head("POST", "/", "Transfer-Encoding: chunked")+"2\r\nab\r\n1\r\nc\r\n0\r\n\r\n").reply().want(200, "abc")
	conn.write(s.head("POST", "/", "Content-Length: 1")+"d").reply().want(200, "d")
}

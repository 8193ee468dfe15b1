# The image is the program alone, so build that first:
#
#   CGO_ENABLED=0 GOOS=linux go build -trimpath -o dist/coincide ./cmd/coincide
#   docker build -t coincide .
FROM scratch
COPY dist/coincide /usr/bin/coincide
# This also makes the user's folder, whose owner a new volume takes on.
COPY --chown=65532:65532 LICENSE /coincide/
USER 65532:65532
WORKDIR /coincide
ENV COINCIDE_HOME=/coincide/home
EXPOSE 4001/tcp 4001/udp 4002/tcp
ENTRYPOINT ["/usr/bin/coincide"]
CMD ["run"]

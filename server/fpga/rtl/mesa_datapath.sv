// The data path: turns request records into ciphertexts, and plaintexts into result records.
//
// A record is one beat of header, a little-endian number, and one beat of trailer.
module mesa_datapath #(
    parameter int Width  = 2048,
    parameter int Stages = 3
) (
    input logic clk_i,
    input logic rst_i,
    input logic key_loaded_i,

    input  logic [mesa_pkg::BeatBits-1:0] request_tdata_i,
    input  logic                          request_tvalid_i,
    output logic                          request_tready_o,

    output logic [2*Width-1:0] ciphertext_o,
    output logic               short_o,  // it asks for a short pass
    output logic               ciphertext_valid_o,
    input  logic               ciphertext_ready_i,

    input  logic [Width-1:0] plaintext_i,
    input  logic             unmasked_i,
    input  logic             short_i,
    input  logic             plaintext_valid_i,
    output logic             plaintext_ready_o,

    output logic [mesa_pkg::BeatBits-1:0] result_tdata_o,
    output logic                          result_tlast_o,
    output logic                          result_tvalid_o,
    input  logic                          result_tready_i
);
  localparam int BeatBits = mesa_pkg::BeatBits;
  localparam int RequestBeats = 2 * Width / BeatBits + 2;
  localparam int ResultBeats = Width / BeatBits + 2;
  localparam int CountBits = $clog2(RequestBeats);

  // Records keep their order, so their tags wait in a queue. It cannot overflow: the core holds
  // one request, one base, one state an ME stage, one quotient and one result.
  localparam int TagAddressBits = $clog2(Stages + 4);
  logic [63:0] tags_q[2**TagAddressBits];
  logic [TagAddressBits-1:0] newest_q, oldest_q;

  // Requests. With no key they are swallowed, which drains what a wipe left in the DMA engine.
  logic [CountBits-1:0] request_beat_q;
  logic request_moves, header_moves;
  assign request_tready_o = !ciphertext_valid_o;
  assign request_moves = request_tvalid_i && request_tready_o && key_loaded_i;
  assign header_moves = request_moves && request_beat_q == '0;

  always_ff @(posedge clk_i) begin
    if (header_moves) tags_q[newest_q] <= request_tdata_i[63:0];

    if (rst_i) short_o <= 1'b0;
    else if (header_moves) short_o <= request_tdata_i[64];
  end

  always_ff @(posedge clk_i) begin
    if (rst_i) begin
      ciphertext_o <= '0;
      ciphertext_valid_o <= 1'b0;
      request_beat_q <= '0;
      newest_q <= '0;
    end else if (request_moves && request_beat_q == CountBits'(RequestBeats - 1)) begin
      ciphertext_valid_o <= 1'b1;
      request_beat_q <= '0;
      newest_q <= newest_q + 1'b1;
    end else if (request_moves) begin
      // The header shifts in too, and falls out at the far end.
      ciphertext_o   <= {request_tdata_i, ciphertext_o[2*Width-1:BeatBits]};
      request_beat_q <= request_beat_q + 1'b1;
    end else if (ciphertext_ready_i) begin
      ciphertext_valid_o <= 1'b0;
    end
  end

  // Results.
  logic [CountBits-1:0] result_beat_q;
  logic [Width-1:0] plaintext_q;
  logic refused_q, framing;
  logic [BeatBits-1:0] frame;

  assign plaintext_ready_o = !result_tvalid_o;
  assign result_tlast_o = result_beat_q == CountBits'(ResultBeats - 1);
  assign framing = result_beat_q == '0 || result_tlast_o;
  assign frame = BeatBits'({refused_q, mesa_pkg::Magic, tags_q[oldest_q]});
  assign result_tdata_o = framing ? frame : plaintext_q[BeatBits-1:0];

  always_ff @(posedge clk_i) begin
    if (rst_i) begin
      plaintext_q <= '0;
      refused_q <= 1'b0;
      result_tvalid_o <= 1'b0;
      result_beat_q <= '0;
      oldest_q <= '0;
    end else if (plaintext_valid_i && plaintext_ready_o) begin
      // What the arithmetic makes of a power that is not 1 would give the key away. After a full
      // pass that means a non-unit. After a short one it may be any foreign mask, and gets no flag
      // for the host to act on. Nor may it get zero, which could be right and so pass the check.
      plaintext_q <= unmasked_i ? plaintext_i : {Width{short_i}};
      refused_q <= !unmasked_i && !short_i;
      result_tvalid_o <= 1'b1;
    end else if (result_tvalid_o && result_tready_i) begin
      if (!framing) plaintext_q <= plaintext_q >> BeatBits;
      if (result_tlast_o) oldest_q <= oldest_q + 1'b1;
      result_tvalid_o <= !result_tlast_o;
      result_beat_q   <= result_tlast_o ? '0 : result_beat_q + 1'b1;
    end
  end

endmodule

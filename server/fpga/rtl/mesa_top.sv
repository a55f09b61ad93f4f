// MESA, a pipelined eCRT-Paillier decryptor. docs/fpga.md has the registers and the records.
//
// No enable, count or handshake anywhere below depends on a secret or on the data. Only the kind
// of pass counts, and for a short one its number of windows.
module mesa_top #(
    parameter int Width  = 2048,  // 1024, 2048 or 4096; each prime may have Width/2 bits
    parameter int Stages = 3,     // ME units in each of the two branches
    parameter int Digits = 1      // 1 for the paper's ladder mod p^2, or 2 for windows on pairs
) (
    input logic clk_i,
    input logic rst_ni,  // synchronous, as the registers in a DSP48E1 are

    // AXI-Lite: registers. Whole words only; every response is OKAY.
    input  logic [11:0] awaddr_i,
    input  logic        awvalid_i,
    output logic        awready_o,
    input  logic [31:0] wdata_i,
    input  logic        wvalid_i,
    output logic        wready_o,
    output logic        bvalid_o,
    input  logic        bready_i,
    input  logic [11:0] araddr_i,
    input  logic        arvalid_i,
    output logic        arready_o,
    output logic [31:0] rdata_o,
    output logic        rvalid_o,
    input  logic        rready_i,

    // AXI-Stream: requests. Framed by length, because XDMA can raise TLAST inside a record.
    input  logic [mesa_pkg::BeatBits-1:0] request_tdata_i,
    input  logic                          request_tvalid_i,
    output logic                          request_tready_o,

    // AXI-Stream: results, in the order of the requests.
    output logic [mesa_pkg::BeatBits-1:0] result_tdata_o,
    output logic                          result_tlast_o,
    output logic                          result_tvalid_o,
    input  logic                          result_tready_i,

    // Who is at work, from bit 0: preprocessing, the first ME units, division, postprocessing.
    output logic [3:0] activity_o
);
  // The reset of everything but the AXI-Lite handshakes.
  logic wipe;

  logic [mesa_pkg::key_bits(Width, Digits)-1:0] key;
  logic key_loaded;

  logic [2*Width-1:0] ciphertext;
  logic ciphertext_short, ciphertext_valid, ciphertext_ready;
  logic [Width-1:0] plaintext;
  logic unmasked, plaintext_short, plaintext_valid, plaintext_ready;

  logic pre, post, step, settle, base_free, base_done, quotient_valid;
  logic [$clog2(2*Width)-1:0] index;
  logic preprocessing, exponentiating, dividing;

  mesa_cfg #(
      .Width (Width),
      .Stages(Stages),
      .Digits(Digits)
  ) u_cfg (
      .clk_i,
      .rst_ni,
      .awaddr_i,
      .awvalid_i,
      .awready_o,
      .wdata_i,
      .wvalid_i,
      .wready_o,
      .bvalid_o,
      .bready_i,
      .araddr_i,
      .arvalid_i,
      .arready_o,
      .rdata_o,
      .rvalid_o,
      .rready_i,
      .wipe_o      (wipe),
      .key_o       (key),
      .key_loaded_o(key_loaded)
  );

  mesa_datapath #(
      .Width (Width),
      .Stages(Stages)
  ) u_datapath (
      .clk_i,
      .rst_i             (wipe),
      .key_loaded_i      (key_loaded),
      .request_tdata_i,
      .request_tvalid_i,
      .request_tready_o,
      .ciphertext_o      (ciphertext),
      .short_o           (ciphertext_short),
      .ciphertext_valid_o(ciphertext_valid),
      .ciphertext_ready_i(ciphertext_ready),
      .plaintext_i       (plaintext),
      .unmasked_i        (unmasked),
      .short_i           (plaintext_short),
      .plaintext_valid_i (plaintext_valid),
      .plaintext_ready_o (plaintext_ready),
      .result_tdata_o,
      .result_tlast_o,
      .result_tvalid_o,
      .result_tready_i
  );

  mesa_ctrl #(
      .Width (Width),
      .Digits(Digits)
  ) u_ctrl (
      .clk_i,
      .rst_i             (wipe),
      .ciphertext_valid_i(ciphertext_valid),
      .ciphertext_ready_o(ciphertext_ready),
      .base_free_i       (base_free),
      .base_done_i       (base_done),
      .quotient_valid_i  (quotient_valid),
      .plaintext_valid_i (plaintext_valid),
      .plaintext_ready_i (plaintext_ready),
      .pre_o             (pre),
      .post_o            (post),
      .index_o           (index),
      .step_o            (step),
      .settle_o          (settle)
  );

  mesa_pe #(
      .Width (Width),
      .Stages(Stages),
      .Digits(Digits)
  ) u_pe (
      .clk_i,
      .rst_i             (wipe),
      .key_i             (key),
      .ciphertext_i      (ciphertext),
      .ciphertext_valid_i(ciphertext_valid),
      .short_i           (ciphertext_short),
      .pre_i             (pre),
      .post_i            (post),
      .index_i           (index),
      .step_i            (step),
      .settle_i          (settle),
      .base_free_o       (base_free),
      .base_done_o       (base_done),
      .quotient_valid_o  (quotient_valid),
      .plaintext_o       (plaintext),
      .unmasked_o        (unmasked),
      .short_o           (plaintext_short),
      .plaintext_valid_o (plaintext_valid),
      .plaintext_ready_i (plaintext_ready),
      .preprocessing_o   (preprocessing),
      .exponentiating_o  (exponentiating),
      .dividing_o        (dividing)
  );

  assign activity_o = {post, dividing, exponentiating, preprocessing};

endmodule
